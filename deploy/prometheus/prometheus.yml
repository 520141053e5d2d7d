global:
  scrape_interval: 5s

scrape_configs:
  - job_name: gracekv
    static_configs:
      - targets: ["gracekv:7412"]
