apiVersion: apps/v1
kind: Deployment
metadata:
  name: lotwise-smoothing
spec:
  replicas: 2
  selector:
    matchLabels: {app: lotwise, service: smoothing}
  template:
    metadata:
      labels: {app: lotwise, service: smoothing}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "9400", prometheus.io/scheme: https}
    spec:
      enableServiceLinks: false # Service link variables would collide with the LOTWISE_* settings.
      automountServiceAccountToken: false
      securityContext: {runAsNonRoot: true, runAsUser: 10001, fsGroup: 10001, seccompProfile: {type: RuntimeDefault}}
      containers:
        - name: smoothing
          image: lotwise:0.3.0
          args: [serve, smoothing]
          envFrom: [configMapRef: {name: lotwise}]
          # With cgroup v2, exceeding the memory limit kills the whole container, so it must cover the limits of
          # workers × (1 + cores²) solver processes, plus one compiler process.
          env:
            - {name: LOTWISE_WORKERS, value: "2"}
            - {name: LOTWISE_SOLVER_MEMORY_BYTES, value: "1610612736"} # 1.5 GiB
          ports: [{name: grpc, containerPort: 8405}, {name: metrics, containerPort: 9400}]
          readinessProbe: {httpGet: {path: /readyz, port: metrics}, periodSeconds: 5, timeoutSeconds: 5}
          livenessProbe: {httpGet: {path: /healthz, port: metrics}, failureThreshold: 6, timeoutSeconds: 5}
          resources:
            requests: {cpu: "2", memory: 1Gi}
            limits: {cpu: "2", memory: 18Gi} # The number of search threads follows the CPU limit.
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
  name: lotwise-smoothing
spec:
  clusterIP: None
  selector: {app: lotwise, service: smoothing}
  ports: [{name: grpc, port: 8405}]
