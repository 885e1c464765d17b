apiVersion: 1
providers:
  - name: Aftershock
    type: file
    options: {path: /etc/grafana/dashboards}
