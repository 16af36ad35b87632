# Each alert fires on its failure condition, and does not fire on the most similar healthy condition.
rule_files: [alerts.yml]

tests:
  - name: a service is down for as long as it has no ready replica, even if it never had one
    interval: 1m
    input_series:
      - {series: 'lotwise_ready{service="mrp", instance="a"}', values: 1x5 stale}
      - {series: 'lotwise_ready{service="planner", instance="b"}', values: 1x5 0x200}
      - {series: 'lotwise_ready{service="smoothing", instance="c"}', values: 1x5 0x200}
      - {series: 'lotwise_ready{service="smoothing", instance="d"}', values: 1x200}
      - {series: 'lotwise_ready{service="console", instance="e"}', values: 1x200}
      - {series: 'lotwise_ready{service="lotsizing", instance="f"}', values: 1x200}
    alert_rule_test:
      - {eval_time: 2m, alertname: LotwiseServiceDown}
      - eval_time: 8m
        alertname: LotwiseServiceDown
        exp_alerts:
          - &never_started
            exp_labels: {severity: critical, service: reporting}
            exp_annotations: {summary: No replica of reporting is ready.}
      - eval_time: 10m
        alertname: LotwiseServiceDown
        exp_alerts: &three_down
          - *never_started
          - exp_labels: {severity: critical, service: mrp}
            exp_annotations: {summary: No replica of mrp is ready.}
          - exp_labels: {severity: critical, service: planner}
            exp_annotations: {summary: No replica of planner is ready.}
      - {eval_time: 3h, alertname: LotwiseServiceDown, exp_alerts: *three_down}
      - {eval_time: 3h, alertname: LotwiseAbsent}
      - eval_time: 4h
        alertname: LotwiseAbsent
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: No lotwise service answers Prometheus.}

  - name: a full store alerts only while writes are refused
    interval: 1m
    input_series:
      - {series: lotwise_store_full_total, values: 0x5 3x15}
    alert_rule_test:
      - eval_time: 7m
        alertname: LotwiseStoreFull
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "The broker has no room, and changes are refused."}
      - {eval_time: 15m, alertname: LotwiseStoreFull}

  - name: a lasting backlog alerts, and a burst does not
    interval: 1m
    input_series:
      - {series: 'lotwise_backlog_events{consumer="planner"}', values: 0 900x20}
      - {series: 'lotwise_backlog_events{consumer="reporting"}', values: 0x8 5000x6 0x5}
    alert_rule_test:
      - eval_time: 15m
        alertname: LotwiseEventsLagging
        exp_alerts:
          - exp_labels: {severity: warning, consumer: planner}
            exp_annotations: {summary: At least 900 events have been waiting for planner.}

  - name: dead letters alert once for all replicas, until they are dealt with
    interval: 1m
    input_series:
      - {series: 'lotwise_dead_letters{consumer="planner", instance="a"}', values: 2x5 0x5}
      - {series: 'lotwise_dead_letters{consumer="planner", instance="b"}', values: 2x5 0x5}
    alert_rule_test:
      - eval_time: 3m
        alertname: LotwiseDeadLetters
        exp_alerts:
          - exp_labels: {severity: warning, consumer: planner}
            exp_annotations: {summary: planner could not process 2 events.}
      - {eval_time: 8m, alertname: LotwiseDeadLetters}

  - name: our failures alert, and the callers' mistakes do not
    interval: 1m
    input_series:
      - {series: 'lotwise_grpc_calls_total{service="mrp", code="OK"}', values: 0+90x20}
      - {series: 'lotwise_grpc_calls_total{service="mrp", code="INTERNAL"}', values: 0+10x20}
      - {series: 'lotwise_grpc_calls_total{service="planner", code="INVALID_ARGUMENT"}', values: 0+50x20}
    alert_rule_test:
      - eval_time: 15m
        alertname: LotwiseCallsFailing
        exp_alerts:
          - exp_labels: {severity: warning, service: mrp}
            exp_annotations: {summary: mrp fails or refuses 10% of its calls.}

  - name: a plant alerts when its plan is overdue, has failed or stays short
    interval: 1m
    input_series:
      - {series: 'lotwise_unplanned_change_age_seconds{plant="acme"}', values: 0+60x20}
      - {series: 'lotwise_unplanned_change_age_seconds{plant="calm"}', values: 5x20}
      - {series: 'lotwise_plan_failed{plant="acme"}', values: 1x20}
      - {series: 'lotwise_plan_failed{plant="calm"}', values: 0x18 1 1}
      - {series: 'lotwise_plan_shortfall{plant="acme"}', values: 40x20}
      - {series: 'lotwise_plan_shortfall{plant="calm"}', values: 0x10 40x9}
    alert_rule_test:
      - eval_time: 20m
        alertname: LotwisePlanOverdue
        exp_alerts:
          - exp_labels: {severity: critical, plant: acme}
            exp_annotations: {summary: A change to acme has had no plan for 15 minutes.}
      - eval_time: 20m
        alertname: LotwisePlanFailed
        exp_alerts:
          - exp_labels: {severity: critical, plant: acme}
            exp_annotations: {summary: The newest revision of acme could not be planned.}
      - eval_time: 20m
        alertname: LotwisePlanShort
        exp_alerts:
          - exp_labels: {severity: info, plant: acme}
            exp_annotations: {summary: The plan of acme is not complete.}
