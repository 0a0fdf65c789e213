global:
  scrape_interval: 1s
  evaluation_interval: 1s
rule_files:
  - rules.yml
scrape_configs:
  - job_name: testbed
    static_configs:
      - targets: ["127.0.0.1:9464"]
