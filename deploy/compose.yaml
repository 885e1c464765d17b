# Two workers with all that they need, on one machine. README.md says how to start it.
name: aftershock

x-worker: &worker
  image: aftershock
  pull_policy: never
  restart: unless-stopped
  command: [run, --portfolio, /etc/aftershock/portfolio.csv, --config, /etc/aftershock/settings.toml]
  environment:
    AFTERSHOCK_DB: postgresql://aftershock@postgres:5432/aftershock
    PGPASSWORD: ${POSTGRES_PASSWORD:?see deploy/README.md}
    AFTERSHOCK_KAFKA: kafka:9092
    AFTERSHOCK_HTTP_READ_TOKEN: ${AFTERSHOCK_HTTP_READ_TOKEN:?see deploy/README.md}
    AFTERSHOCK_HTTP_WRITE_TOKEN: ${AFTERSHOCK_HTTP_WRITE_TOKEN:?see deploy/README.md}
    AFTERSHOCK_ALERTS_ALERTMANAGER_URL: http://alertmanager:9093
  volumes:
    - ${DESK_FOLDER:-./example}:/etc/aftershock:ro
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  stop_grace_period: 20s
  depends_on:
    kafka: {condition: service_healthy}
    postgres: {condition: service_healthy}

services:
  worker-1:
    <<: *worker
    build: {context: .., dockerfile: deploy/Dockerfile}
    ports: ["127.0.0.1:8750:8750"]

  worker-2:
    <<: *worker
    ports: ["127.0.0.1:8751:8750"]

  kafka:
    image: apache/kafka:4.1.1
    restart: unless-stopped
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_LISTENERS: INSIDE://:9092,CONTROLLER://localhost:9093,HOST://:9094
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:9092,HOST://127.0.0.1:9094
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,CONTROLLER:PLAINTEXT,HOST:PLAINTEXT
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_LOG_DIRS: /var/lib/kafka/data
    volumes: ["kafka:/var/lib/kafka/data"]
    ports: ["127.0.0.1:9094:9094"]
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:9092", --list]
      interval: 15s
      timeout: 15s
      retries: 8

  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: aftershock
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?see deploy/README.md}
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck:
      # Over TCP, since the server that sets up a new database listens on a socket file only.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, aftershock]
      interval: 5s
      retries: 12

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    secrets: [read_token]
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
    ports: ["127.0.0.1:9090:9090"]

  alertmanager:
    image: prom/alertmanager:v0.28.1
    restart: unless-stopped
    command: [--config.file=/etc/alertmanager/alertmanager.yml, --storage.path=/alertmanager, --cluster.listen-address=]
    volumes:
      - ./alertmanager.yml:/etc/alertmanager/alertmanager.yml:ro
      - alertmanager:/alertmanager
    ports: ["127.0.0.1:9093:9093"]

  grafana:
    image: grafana/grafana:12.1.0
    restart: unless-stopped
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?see deploy/README.md}
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/aftershock.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
    volumes:
      - ./grafana/datasource.yml:/etc/grafana/provisioning/datasources/aftershock.yml:ro
      - ./grafana/provider.yml:/etc/grafana/provisioning/dashboards/aftershock.yml:ro
      - ./grafana/aftershock.json:/etc/grafana/dashboards/aftershock.json:ro
      - grafana:/var/lib/grafana
    ports: ["127.0.0.1:3000:3000"]

secrets:
  read_token:
    environment: AFTERSHOCK_HTTP_READ_TOKEN

volumes:
  kafka:
  postgres:
  prometheus:
  alertmanager:
  grafana:
