# docs/operations.md says what to do for each.
groups:
  - name: tamarack
    rules:
      - alert: TamarackDown
        expr: up{job="tamarack"} == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not answer."
      - alert: TamarackMetadataUnavailable
        expr: max(tamarack_metadata_up) == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "No coordinator reaches a majority of the others, so nothing is served."
      - alert: TamarackShardUnavailable
        expr: max by (collection, shard) (tamarack_shard_healthy) == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Shard {{ $labels.shard }} of {{ $labels.collection }} cannot be read or written."
      - alert: TamarackReplicaDown
        expr: max by (collection, shard, member) (tamarack_replica_up) == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Shard {{ $labels.shard }} of {{ $labels.collection }} lacks its replica on {{ $labels.member }}."
      - alert: TamarackReplicaLagging
        expr: min by (collection, shard, member) (tamarack_replica_lag_entries) > 1000
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The replica of shard {{ $labels.shard }} of {{ $labels.collection }} on {{ $labels.member }} stays behind."
      - alert: TamarackDiskFilling
        expr: tamarack_disk_free_bytes / tamarack_disk_size_bytes < 0.2
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has less than a fifth of its disk free."
      - alert: TamarackDiskFull
        expr: tamarack_disk_free_bytes < tamarack_disk_reserve_bytes
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} refuses documents."
      - alert: TamarackDamagedData
        expr: increase(tamarack_damaged_reads_total[1h]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has read a block that fails its checksum."
      - alert: TamarackMergesFailing
        expr: increase(tamarack_merge_failures_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot merge segments."
      - alert: TamarackRequestsFailing
        expr: sum(rate(tamarack_requests_total{code=~"Unavailable|Internal|DataLoss"}[5m])) / sum(rate(tamarack_requests_total[5m])) > 0.01
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "More than one request in a hundred fails through no fault of its own."
      - alert: TamarackQueriesRefused
        expr: rate(tamarack_queries_total{outcome=~"refused|over_limit"}[5m]) > 0.1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps turning queries away or ending them."
      - alert: TamarackQueriesSlow
        expr: histogram_quantile(0.99, sum by (le) (rate(tamarack_request_seconds_bucket{method="Query"}[5m]))) > 10
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "One query in a hundred takes over ten seconds."
      - alert: TamarackSecretsStale
        expr: tamarack_reload_failed == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot use its new {{ $labels.files }}."
