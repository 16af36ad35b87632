global:
  scrape_interval: 10s
  evaluation_interval: 10s

rule_files: [alerts.yml]

# The alerts and the dashboard expect job="lotwise", and a `service` label on each target.
scrape_configs:
  - job_name: lotwise
    scheme: https
    tls_config: {ca_file: /run/secrets/ca.crt, server_name: lotwise} # Discovered targets are IP addresses, so set server_name.
    authorization: {credentials_file: /run/secrets/metrics-token}
    dns_sd_configs:
      - names: [console, planner, mrp, lotsizing, smoothing, reporting]
        type: A
        port: 9400
    relabel_configs:
      - source_labels: [__meta_dns_name]
        target_label: service
