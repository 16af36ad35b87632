# docs/operations/monitoring.md gives the response to each alert.
# The rules aggregate with `max`, because every replica reports the same plants and backlogs.
groups:
  - name: lotwise-services
    rules:
      - alert: LotwiseAbsent
        expr: absent(lotwise_ready)
        for: 2m
        labels: {severity: critical}
        annotations: {summary: No lotwise service answers Prometheus.}

      # A service that was removed or never started has no time series, so the rule queries each service by name.
      - alert: LotwiseServiceDown
        expr: |
          max by (service) (lotwise_ready) == 0
            or absent(lotwise_ready{service="console"})
            or absent(lotwise_ready{service="planner"})
            or absent(lotwise_ready{service="mrp"})
            or absent(lotwise_ready{service="lotsizing"})
            or absent(lotwise_ready{service="smoothing"})
            or absent(lotwise_ready{service="reporting"})
        for: 3m
        labels: {severity: critical}
        annotations: {summary: "No replica of {{ $labels.service }} is ready."}

      - alert: LotwiseStoreFull
        expr: sum(increase(lotwise_store_full_total[5m])) > 0
        labels: {severity: critical}
        annotations: {summary: "The broker has no room, and changes are refused."}

      - alert: LotwiseEventsLagging
        expr: max by (consumer) (min_over_time(lotwise_backlog_events[5m])) > 500
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "At least {{ $value }} events have been waiting for {{ $labels.consumer }}."}

      - alert: LotwiseDeadLetters
        expr: max by (consumer) (lotwise_dead_letters) > 0
        for: 1m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.consumer }} could not process {{ $value }} events."}

      - alert: LotwiseCallsFailing
        expr: |
          sum by (service) (rate(lotwise_grpc_calls_total{code=~"INTERNAL|RESOURCE_EXHAUSTED"}[10m]))
            / sum by (service) (rate(lotwise_grpc_calls_total[10m])) > 0.05
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.service }} fails or refuses {{ $value | humanizePercentage }} of its calls."}

  - name: lotwise-plans
    rules:
      - alert: LotwisePlanOverdue
        expr: max by (plant) (lotwise_unplanned_change_age_seconds) > 900
        labels: {severity: critical}
        annotations: {summary: "A change to {{ $labels.plant }} has had no plan for 15 minutes."}

      - alert: LotwisePlanFailed
        expr: max by (plant) (lotwise_plan_failed) == 1
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "The newest revision of {{ $labels.plant }} could not be planned."}

      - alert: LotwisePlanShort
        expr: max by (plant) (lotwise_plan_shortfall) > 0
        for: 15m
        labels: {severity: info}
        annotations: {summary: "The plan of {{ $labels.plant }} is not complete."}
