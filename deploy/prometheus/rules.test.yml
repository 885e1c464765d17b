# promtool test rules rules.test.yml. Each case is well for ten minutes, and then goes wrong.
rule_files: [rules.yml]
evaluation_interval: 1m
tests:
  - interval: 1m
    input_series:
      - {series: 'aftershock_ready{instance="a"}', values: 1x10 0x50}
      - {series: 'aftershock_ready{instance="b"}', values: 0x60}
    alert_rule_test:
      - {alertname: AftershockNoWorkerReady, eval_time: 11m, exp_alerts: []}
      - alertname: AftershockNoWorkerReady
        eval_time: 19m
        exp_alerts:
          - exp_labels: {severity: critical, team: operators}
            exp_annotations: {summary: "No worker is ready, so no figure is being updated."}
  - interval: 1m
    input_series:
      - {series: 'up{job="aftershock",instance="a"}', values: 1x10 0x50}
    alert_rule_test:
      - {alertname: AftershockWorkerDown, eval_time: 10m, exp_alerts: []}
      - alertname: AftershockWorkerDown
        eval_time: 18m
        exp_alerts:
          - exp_labels: {severity: warning, team: operators, job: aftershock, instance: a}
            exp_annotations: {summary: "Worker a does not answer, or refuses the token."}
  - interval: 1m
    input_series:
      - {series: 'aftershock_healthy{instance="a"}', values: 1x10 0x50}
    alert_rule_test:
      - {alertname: AftershockWorkerUnhealthy, eval_time: 10m, exp_alerts: []}
      - alertname: AftershockWorkerUnhealthy
        eval_time: 18m
        exp_alerts:
          - exp_labels: {severity: critical, team: operators, instance: a}
            exp_annotations: {summary: "Worker a has a lasting fault or makes no progress. Its /healthz says which."}
  - interval: 1m
    input_series:
      - {series: 'aftershock_storage_failures_total{instance="a"}', values: 0 0 1x8 2+30x50}
    alert_rule_test:
      - {alertname: AftershockDatabaseFailing, eval_time: 12m, exp_alerts: []}
      - alertname: AftershockDatabaseFailing
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: critical, team: operators, instance: a}
            exp_annotations: {summary: "Worker a cannot reach the database."}
  - interval: 1m
    input_series:
      - {series: 'aftershock_build_info{instance="a",version="1"}', values: 1x60}
      - {series: 'aftershock_build_info{instance="b",version="2"}', values: _x10 1x50}
    alert_rule_test:
      - {alertname: AftershockWorkersDiffer, eval_time: 19m, exp_alerts: []}
      - alertname: AftershockWorkersDiffer
        eval_time: 27m
        exp_alerts:
          - exp_labels: {severity: warning, team: operators}
            exp_annotations: {summary: "The workers run different releases, settings or portfolios."}
  - interval: 1m
    input_series:
      - {series: 'aftershock_consumer_lag_records{topic="t",partition="0"}', values: 60000x60}
      - {series: 'aftershock_consumer_lag_records{topic="t",partition="1"}', values: 0x10 60000x50}
    alert_rule_test:
      - {alertname: AftershockFallingBehind, eval_time: 14m, exp_alerts: []}
      - alertname: AftershockFallingBehind
        eval_time: 22m
        exp_alerts:
          - exp_labels: {severity: warning, team: operators, topic: t}
            exp_annotations: {summary: "Records pile up in topic t."}
  - interval: 1m
    input_series:
      - {series: 'aftershock_consumer_held_seconds{topic="t",partition="0"}', values: 0+60x10}
    alert_rule_test:
      - {alertname: AftershockPartitionHeld, eval_time: 1m, exp_alerts: []}
      - alertname: AftershockPartitionHeld
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: warning, team: operators, topic: t}
            exp_annotations: {summary: "Another producer's open transaction holds back topic t."}
  - interval: 1m
    input_series:
      - {series: 'aftershock_event_to_risk_seconds_bucket{le="5"}', values: 0+10x10 100x50}
      - {series: 'aftershock_event_to_risk_seconds_bucket{le="15"}', values: 0+10x60}
      - {series: 'aftershock_event_to_risk_seconds_bucket{le="+Inf"}', values: 0+10x60}
    alert_rule_test:
      - {alertname: AftershockRiskIsSlow, eval_time: 19m, exp_alerts: []}
      - alertname: AftershockRiskIsSlow
        eval_time: 27m
        exp_alerts:
          - exp_labels: {severity: warning, team: operators}
            exp_annotations: {summary: "A tenth of events take more than 5 s to reach the figures."}
  - interval: 1m
    input_series:
      - {series: 'aftershock_events_total{market="main",outcome="accepted"}', values: 0+1000x60}
      - {series: 'aftershock_events_total{market="main",outcome="rejected"}', values: 0+1x10 100+100x50}
    alert_rule_test:
      - {alertname: AftershockEventsRejected, eval_time: 14m, exp_alerts: []}
      - alertname: AftershockEventsRejected
        eval_time: 22m
        exp_alerts:
          - exp_labels: {severity: warning, team: operators, market: main}
            exp_annotations: {summary: "Over 1% of the events of market main are refused. /api/v1/rejects says why."}
  - interval: 1m
    input_series:
      - {series: 'aftershock_unexplained_snapshots{market="main",book="b"}', values: 3x10 80x50}
    alert_rule_test:
      - {alertname: AftershockExplanationsBehind, eval_time: 19m, exp_alerts: []}
      - alertname: AftershockExplanationsBehind
        eval_time: 27m
        exp_alerts:
          - exp_labels: {severity: warning, team: operators, market: main, book: b}
            exp_annotations: {summary: "The explanations of book b trail its figures."}
  - interval: 1m
    input_series:
      - {series: 'aftershock_alert_notices_waiting{receiver="webhook"}', values: 0 2 0x8 2x50}
    alert_rule_test:
      - {alertname: AftershockAlertsUndelivered, eval_time: 19m, exp_alerts: []}
      - alertname: AftershockAlertsUndelivered
        eval_time: 27m
        exp_alerts:
          - exp_labels: {severity: critical, team: operators, receiver: webhook}
            exp_annotations: {summary: "Alerts wait for receiver webhook."}
  - interval: 1m
    input_series:
      - {series: 'aftershock_alert_deliveries_total{receiver="slack",outcome="dropped"}', values: 0x10 1x50}
      - {series: 'aftershock_alert_deliveries_total{receiver="slack",outcome="failed"}', values: 0+1x60}
    alert_rule_test:
      - {alertname: AftershockNoticesGivenUp, eval_time: 9m, exp_alerts: []}
      - alertname: AftershockNoticesGivenUp
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: critical, team: operators, receiver: slack}
            exp_annotations: {summary: "Receiver slack will never get a notice. /api/v1/undelivered says why."}
  - interval: 1m
    input_series:
      - {series: 'aftershock_limit_use_ratio{market="main",book="b",limit="var 1y 0.99"}', values: 0.99x10 1x50}
    alert_rule_test:
      - {alertname: AftershockLimitBreached, eval_time: 9m, exp_alerts: []}
      - alertname: AftershockLimitBreached
        eval_time: 17m
        exp_alerts:
          - exp_labels: {severity: critical, team: desk, market: main, book: b, limit: var 1y 0.99}
            exp_annotations: {summary: "Book b has reached its limit on var 1y 0.99."}
  - interval: 1m
    input_series:
      - {series: 'aftershock_quoted_exposure_ratio{market="main",book="b",quotes="stale"}', values: 0.1x10 0.3x50}
      - {series: 'aftershock_quoted_exposure_ratio{market="main",book="b",quotes="fresh"}', values: 0.7x60}
    alert_rule_test:
      - {alertname: AftershockStaleQuotes, eval_time: 39m, exp_alerts: []}
      - alertname: AftershockStaleQuotes
        eval_time: 47m
        exp_alerts:
          - exp_labels: {severity: warning, team: desk, market: main, book: b}
            exp_annotations: {summary: "Over a fifth of the exposure of book b rests on stale quotes."}
  - interval: 1m
    input_series:
      - {series: 'aftershock_numerical_error{market="main",book="b",horizon="1y",source="grid"}', values: 0.03x60}
      - {series: 'aftershock_numerical_error{market="main",book="b",horizon="1y",source="sampling"}', values: 0x10 0.03x50}
    alert_rule_test:
      - {alertname: AftershockFiguresImprecise, eval_time: 24m, exp_alerts: []}
      - alertname: AftershockFiguresImprecise
        eval_time: 32m
        exp_alerts:
          - exp_labels: {severity: warning, team: desk, market: main, book: b}
            exp_annotations: {summary: "The numerical error of the VaR and ES of book b is over 5%."}
  - interval: 1m
    input_series:
      - {series: 'aftershock_late_quotes_total{market="main"}', values: 0x10 1+1x50}
      - {series: 'aftershock_late_quotes_total{market="once"}', values: 0x10 500x50}
    alert_rule_test:
      - {alertname: AftershockQuotesLate, eval_time: 22m, exp_alerts: []}
      - alertname: AftershockQuotesLate
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: warning, team: operators, market: main}
            exp_annotations: {summary: "Quotes of market main keep coming late, and move nothing. Withdraw any that is dated ahead."}
  - interval: 1m
    input_series:
      - {series: 'aftershock_spread_var_zone{market="main",book="b"}', values: 1x10 2x50}
    alert_rule_test:
      - {alertname: AftershockSpreadVarInRedZone, eval_time: 9m, exp_alerts: []}
      - alertname: AftershockSpreadVarInRedZone
        eval_time: 17m
        exp_alerts:
          - exp_labels: {severity: warning, team: desk, market: main, book: b}
            exp_annotations: {summary: "Book b has lost more than its spread VaR on ten or more of 250 days."}
