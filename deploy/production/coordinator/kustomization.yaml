apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [../member]
nameSuffix: -coordinator
labels:
  - pairs: {app.kubernetes.io/component: coordinator}
    includeSelectors: true
patches:
  - target: {kind: StatefulSet}
    patch: |
      - {op: add, path: /spec/template/spec/containers/0/args/0, value: coordinator}
      - {op: add, path: /spec/template/spec/containers/0/args/-, value: "--advertise=https://$(POD).tamarack-coordinator.$(NAMESPACE).svc:7425"}
      - op: add
        path: /spec/template/spec/containers/0/args/-
        value: --peers=https://tamarack-coordinator-0.tamarack-coordinator.$(NAMESPACE).svc:7425,https://tamarack-coordinator-1.tamarack-coordinator.$(NAMESPACE).svc:7425,https://tamarack-coordinator-2.tamarack-coordinator.$(NAMESPACE).svc:7425
      - {op: add, path: /spec/template/spec/containers/0/args/-, value: --max-query-time=60}
      - {op: add, path: /spec/template/metadata/labels/tamarack~1serves-clients, value: "true"}
      - {op: replace, path: /spec/template/spec/containers/0/resources/requests, value: {cpu: "1", memory: 4Gi}}
      - {op: replace, path: /spec/template/spec/containers/0/resources/limits/memory, value: 4Gi}
      - {op: replace, path: /spec/volumeClaimTemplates/0/spec/resources/requests/storage, value: 2Gi}
