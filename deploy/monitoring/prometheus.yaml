# For Prometheus's own configuration. Its pod needs a `read` token and the authority's certificate.
rule_files: [alerts.yaml]
scrape_configs:
  - job_name: tamarack
    scheme: https
    authorization: {credentials_file: /etc/prometheus/tamarack/token}
    tls_config: {ca_file: /etc/prometheus/tamarack/ca.crt, server_name: tamarack}
    kubernetes_sd_configs:
      - role: pod
        namespaces: {names: [tamarack]}
        selectors: [{role: pod, label: app.kubernetes.io/name=tamarack}]
    relabel_configs:
      - {source_labels: [__meta_kubernetes_pod_name], target_label: instance}
