# The monitor raises its own alerts on limits, regimes, spreads, drift and silent feeds. These watch the monitor.
groups:
  - name: aftershock-service
    rules:
      - alert: AftershockNoWorkerReady
        expr: absent(aftershock_ready == 1)
        for: 2m
        labels: {severity: critical, team: operators}
        annotations:
          summary: "No worker is ready, so no figure is being updated."
      - alert: AftershockWorkerDown
        expr: up{job="aftershock"} == 0
        for: 1m
        labels: {severity: warning, team: operators}
        annotations:
          summary: "Worker {{ $labels.instance }} does not answer, or refuses the token."
      - alert: AftershockWorkerUnhealthy
        expr: aftershock_healthy == 0
        for: 1m
        labels: {severity: critical, team: operators}
        annotations:
          summary: "Worker {{ $labels.instance }} has a lasting fault or makes no progress. Its /healthz says which."
      - alert: AftershockDatabaseFailing
        expr: rate(aftershock_storage_failures_total[2m]) > 0
        for: 3m
        labels: {severity: critical, team: operators}
        annotations:
          summary: "Worker {{ $labels.instance }} cannot reach the database."
      - alert: AftershockWorkersDiffer
        expr: count(count by (version, settings, portfolio) (aftershock_build_info)) > 1
        for: 10m
        labels: {severity: warning, team: operators}
        annotations:
          summary: "The workers run different releases, settings or portfolios."
      - alert: AftershockFallingBehind
        expr: sum by (topic) (aftershock_consumer_lag_records) > 100000
        for: 5m
        labels: {severity: warning, team: operators}
        annotations:
          summary: "Records pile up in topic {{ $labels.topic }}."
      - alert: AftershockPartitionHeld
        expr: max by (topic) (aftershock_consumer_held_seconds) > 120
        labels: {severity: warning, team: operators}
        annotations:
          summary: "Another producer's open transaction holds back topic {{ $labels.topic }}."
      - alert: AftershockRiskIsSlow
        expr: histogram_quantile(0.9, sum by (le) (rate(aftershock_event_to_risk_seconds_bucket[5m]))) > 5
        for: 10m
        labels: {severity: warning, team: operators}
        annotations:
          summary: "A tenth of events take more than 5 s to reach the figures."
      - alert: AftershockEventsRejected
        expr: >-
          sum by (market) (rate(aftershock_events_total{outcome="rejected"}[10m]))
          / sum by (market) (rate(aftershock_events_total[10m])) > 0.01
        for: 5m
        labels: {severity: warning, team: operators}
        annotations:
          summary: "Over 1% of the events of market {{ $labels.market }} are refused. /api/v1/rejects says why."
      - alert: AftershockQuotesLate
        expr: sum by (market) (increase(aftershock_late_quotes_total[10m])) > 0
        for: 15m
        labels: {severity: warning, team: operators}
        annotations:
          summary: "Quotes of market {{ $labels.market }} keep coming late, and move nothing. Withdraw any that is dated ahead."
      - alert: AftershockExplanationsBehind
        expr: max by (market, book) (aftershock_unexplained_snapshots) > 50
        for: 10m
        labels: {severity: warning, team: operators}
        annotations:
          summary: "The explanations of book {{ $labels.book }} trail its figures."
      - alert: AftershockAlertsUndelivered
        expr: max by (receiver) (aftershock_alert_notices_waiting) > 0
        for: 10m
        labels: {severity: critical, team: operators}
        annotations:
          summary: "Alerts wait for receiver {{ $labels.receiver }}."
      - alert: AftershockNoticesGivenUp
        expr: sum by (receiver) (increase(aftershock_alert_deliveries_total{outcome="dropped"}[1h])) > 0
        labels: {severity: critical, team: operators}
        annotations:
          summary: "Receiver {{ $labels.receiver }} will never get a notice. /api/v1/undelivered says why."

  - name: aftershock-books
    rules:
      - alert: AftershockLimitBreached
        expr: max by (market, book, limit) (aftershock_limit_use_ratio) >= 1
        labels: {severity: critical, team: desk}
        annotations:
          summary: "Book {{ $labels.book }} has reached its limit on {{ $labels.limit }}."
      - alert: AftershockStaleQuotes
        expr: max by (market, book) (aftershock_quoted_exposure_ratio{quotes="stale"}) > 0.2
        for: 30m
        labels: {severity: warning, team: desk}
        annotations:
          summary: "Over a fifth of the exposure of book {{ $labels.book }} rests on stale quotes."
      - alert: AftershockSpreadVarInRedZone
        expr: max by (market, book) (aftershock_spread_var_zone) == 2
        labels: {severity: warning, team: desk}
        annotations:
          summary: "Book {{ $labels.book }} has lost more than its spread VaR on ten or more of 250 days."
      - alert: AftershockFiguresImprecise
        expr: max by (market, book) (sum without (source) (aftershock_numerical_error)) > 0.05
        for: 15m
        labels: {severity: warning, team: desk}
        annotations:
          summary: "The numerical error of the VaR and ES of book {{ $labels.book }} is over 5%."
