apiVersion: 1
datasources:
  - name: Testbed
    type: prometheus
    uid: testbed-prometheus  # the dashboards refer to this
    access: proxy
    url: $PROMETHEUS_URL  # set by the compose file
    isDefault: true
    jsonData:
      timeInterval: 1s
