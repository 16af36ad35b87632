apiVersion: apps/v1
kind: Deployment
metadata:
  name: lotwise-planner
spec:
  replicas: 2
  selector:
    matchLabels: {app: lotwise, service: planner}
  template:
    metadata:
      labels: {app: lotwise, service: planner}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "9400", prometheus.io/scheme: https}
    spec:
      enableServiceLinks: false # Service link variables would collide with the LOTWISE_* settings.
      automountServiceAccountToken: false
      securityContext: {runAsNonRoot: true, runAsUser: 10001, fsGroup: 10001, seccompProfile: {type: RuntimeDefault}}
      containers:
        - name: planner
          image: lotwise:0.3.0
          args: [serve, planner]
          envFrom: [configMapRef: {name: lotwise}]
          ports: [{name: grpc, containerPort: 8402}, {name: metrics, containerPort: 9400}]
          readinessProbe: {httpGet: {path: /readyz, port: metrics}, periodSeconds: 5, timeoutSeconds: 5}
          livenessProbe: {httpGet: {path: /healthz, port: metrics}, failureThreshold: 6, timeoutSeconds: 5}
          resources:
            requests: {cpu: 500m, memory: 512Mi}
            limits: {memory: 4Gi}
          securityContext: {readOnlyRootFilesystem: true, allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
          volumeMounts:
            - {name: tokens, mountPath: /etc/lotwise, readOnly: true}
            - {name: scratch, mountPath: /var/cache/lotwise, subPath: kernels}
            - {name: scratch, mountPath: /tmp, subPath: tmp}
      volumes:
        - {name: tokens, secret: {secretName: lotwise}}
        - {name: scratch, emptyDir: {}}
---
apiVersion: v1
kind: Service
metadata:
  name: lotwise-planner
spec:
  clusterIP: None
  selector: {app: lotwise, service: planner}
  ports: [{name: grpc, port: 8402}]
