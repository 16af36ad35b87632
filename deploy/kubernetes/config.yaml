# The settings of every service. Run deploy/create-secrets.sh, and create the two Secrets from its files:
#   kubectl create secret generic lotwise --from-file deploy/secrets
#   kubectl create secret generic lotwise-nats-cluster --from-file deploy/secrets/cluster
apiVersion: v1
kind: ConfigMap
metadata:
  name: lotwise
data:
  LOTWISE_HOST: 0.0.0.0
  LOTWISE_METRICS_PORT: "9400"
  LOTWISE_TLS_CA: /etc/lotwise/ca.crt
  LOTWISE_TLS_CERT: /etc/lotwise/tls.crt
  LOTWISE_TLS_KEY: /etc/lotwise/tls.key
  LOTWISE_TOKEN_FILE: /etc/lotwise/service-token
  LOTWISE_WRITE_TOKEN_FILE: /etc/lotwise/write-tokens
  LOTWISE_READ_TOKEN_FILE: /etc/lotwise/metrics-token
  LOTWISE_NATS: tls://lotwise-nats:4222
  LOTWISE_NATS_TLS_CA: /etc/lotwise/ca.crt
  LOTWISE_NATS_TOKEN_FILE: /etc/lotwise/nats-token
  # These Services are headless: each name resolves to all the replicas, and gRPC spreads its calls over them.
  LOTWISE_PLANNER: lotwise-planner:8402
  LOTWISE_MRP: lotwise-mrp:8403
  LOTWISE_LOTSIZING: lotwise-lotsizing:8404
  LOTWISE_SMOOTHING: lotwise-smoothing:8405
  LOTWISE_REPORTING: lotwise-reporting:8406
