apiVersion: 1
providers:
  - name: Testbed
    type: file
    options:
      path: /etc/grafana/dashboards
