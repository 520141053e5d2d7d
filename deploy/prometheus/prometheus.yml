global:
  scrape_interval: 5s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: gracekv
    static_configs:
      - targets: ["gracekv:7412"]
