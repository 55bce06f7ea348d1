# What coordinators and nodes share.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../../process
  - disruption-budget.yaml
patches:
  - target: {kind: StatefulSet}
    patch: |
      - {op: replace, path: /spec/replicas, value: 3}
      - {op: add, path: /spec/template/spec/containers/0/args/-, value: "--zone=$(ZONE)"}
      - {op: add, path: /spec/template/spec/containers/0/args/-, value: --tls-ca=/etc/tamarack/tls/ca.crt}
      - op: add
        path: /spec/template/spec/topologySpreadConstraints
        value:
          - topologyKey: topology.kubernetes.io/zone
            maxSkew: 1
            whenUnsatisfiable: ScheduleAnyway
            labelSelector: {matchLabels: {app.kubernetes.io/name: tamarack}}
          - topologyKey: kubernetes.io/hostname
            maxSkew: 1
            whenUnsatisfiable: DoNotSchedule
            labelSelector: {matchLabels: {app.kubernetes.io/name: tamarack}}
