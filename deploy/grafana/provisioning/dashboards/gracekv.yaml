apiVersion: 1

providers:
  - name: gracekv
    type: file
    options:
      path: /etc/grafana/dashboards
