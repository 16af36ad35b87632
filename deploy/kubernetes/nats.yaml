# A three-node NATS cluster that tolerates the loss of one node. Omit this file if you already have a cluster.
apiVersion: v1
kind: ConfigMap
metadata:
  name: lotwise-nats
data:
  nats.conf: |
    server_name: $POD_NAME
    listen: 0.0.0.0:4222
    http: 127.0.0.1:8222 # The monitoring port has no authentication, so bind it to loopback for the probes.
    tls {
      cert_file: /etc/lotwise/tls.crt
      key_file: /etc/lotwise/tls.key
    }
    authorization {
      token: $NATS_TOKEN
    }
    jetstream {
      store_dir: /var/lib/lotwise
      sync_interval: always
    }
    cluster {
      name: lotwise
      listen: 0.0.0.0:6222
      no_advertise: true
      tls {
        ca_file: /etc/lotwise/ca.crt
        cert_file: /etc/lotwise/tls.crt
        key_file: /etc/lotwise/tls.key
      }
      authorization {
        user: route
        password: $ROUTE_PASSWORD
      }
      routes: $ROUTES
    }
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: lotwise-nats
spec:
  replicas: 3
  serviceName: lotwise-nats-peers
  podManagementPolicy: Parallel # No pod is ready until two pods form a quorum.
  selector:
    matchLabels: {app: lotwise, service: nats}
  template:
    metadata:
      labels: {app: lotwise, service: nats}
    spec:
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext: {runAsNonRoot: true, runAsUser: 10001, fsGroup: 10001, seccompProfile: {type: RuntimeDefault}}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector: {matchLabels: {app: lotwise, service: nats}}
      containers:
        - name: nats
          image: lotwise:0.3.0
          # Quote the secrets, because NATS parses an unquoted value that starts with a digit as a number.
          command: [sh, -c]
          args:
            - |
              token=`head -n 1 /etc/lotwise/nats-token | tr -d '[:space:]'`
              password=`head -n 1 /etc/nats-cluster/password | tr -d '[:space:]'`
              export NATS_TOKEN="'$token'" ROUTE_PASSWORD="'$password'" ROUTES="[
                'nats://route:$password@lotwise-nats-0.lotwise-nats-peers:6222'
                'nats://route:$password@lotwise-nats-1.lotwise-nats-peers:6222'
                'nats://route:$password@lotwise-nats-2.lotwise-nats-peers:6222'
              ]"
              exec nats-server --config /etc/nats/nats.conf
          env:
            - {name: POD_NAME, valueFrom: {fieldRef: {fieldPath: metadata.name}}}
          ports:
            - {name: client, containerPort: 4222}
            - {name: cluster, containerPort: 6222}
          startupProbe:
            exec: {command: [python, -c, "import urllib.request as web; web.urlopen('http://127.0.0.1:8222/healthz')"]}
            periodSeconds: 5
            failureThreshold: 180
            timeoutSeconds: 5
          readinessProbe:
            exec: {command: [python, -c, "import urllib.request as web; web.urlopen('http://127.0.0.1:8222/healthz?js-server-only=true')"]}
            timeoutSeconds: 5
          livenessProbe:
            exec: {command: [python, -c, "import urllib.request as web; web.urlopen('http://127.0.0.1:8222/healthz?js-enabled-only=true')"]}
            timeoutSeconds: 5
          resources:
            requests: {cpu: 500m, memory: 1Gi}
            limits: {memory: 4Gi}
          securityContext: {readOnlyRootFilesystem: true, allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
          volumeMounts:
            - {name: config, mountPath: /etc/nats, readOnly: true}
            - {name: credentials, mountPath: /etc/lotwise, readOnly: true}
            - {name: cluster, mountPath: /etc/nats-cluster, readOnly: true}
            - {name: data, mountPath: /var/lib/lotwise}
      volumes:
        - {name: config, configMap: {name: lotwise-nats}}
        - {name: cluster, secret: {secretName: lotwise-nats-cluster}}
        - name: credentials
          secret:
            secretName: lotwise
            items:
              - {key: nats-token, path: nats-token}
              - {key: ca.crt, path: ca.crt}
              - {key: tls.crt, path: tls.crt}
              - {key: tls.key, path: tls.key}
  volumeClaimTemplates:
    - metadata: {name: data}
      spec:
        accessModes: [ReadWriteOnce]
        resources: {requests: {storage: 20Gi}}
---
apiVersion: v1
kind: Service
metadata:
  name: lotwise-nats
spec:
  selector: {app: lotwise, service: nats}
  ports: [{name: client, port: 4222}]
---
apiVersion: v1
kind: Service
metadata:
  name: lotwise-nats-peers
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app: lotwise, service: nats}
  ports: [{name: cluster, port: 6222}]
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: lotwise-nats
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: lotwise, service: nats}
---
# Only the other servers need the cluster port.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: lotwise-nats
spec:
  podSelector:
    matchLabels: {app: lotwise, service: nats}
  ingress:
    - ports: [port: 4222]
    - ports: [port: 6222]
      from: [podSelector: {matchLabels: {app: lotwise, service: nats}}]
