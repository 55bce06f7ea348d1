apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [../../process]
nameSuffix: -server
labels:
  - pairs: {app.kubernetes.io/component: server}
    includeSelectors: true
patches:
  - target: {kind: StatefulSet}
    patch: |
      - {op: add, path: /spec/template/spec/containers/0/args/0, value: serve}
      - {op: add, path: /spec/template/spec/containers/0/args/-, value: --max-query-time=60}
      - {op: add, path: /spec/template/metadata/labels/tamarack~1serves-clients, value: "true"}
