# Alerts are shown at port 9093 and sent nowhere, until the two receivers get an address.
route:
  receiver: operators
  group_by: [alertname, market, book]
  group_wait: 5s
  routes:
    - receiver: desk
      matchers: ['market=~".+"', 'team!="operators"']

receivers:
  - name: operators
  - name: desk

inhibit_rules:
  # Prometheus watches limits in case the monitor's own alert does not arrive.
  - source_matchers: ['alertname="AftershockLimit"', 'severity="critical"']
    target_matchers: ['alertname="AftershockLimitBreached"']
    equal: [market, book]
