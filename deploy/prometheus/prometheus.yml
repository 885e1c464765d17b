global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files: [rules.yml]

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]

scrape_configs:
  - job_name: aftershock
    authorization:
      credentials_file: /run/secrets/read_token
    static_configs:
      - targets: ["worker-1:8750", "worker-2:8750"]
