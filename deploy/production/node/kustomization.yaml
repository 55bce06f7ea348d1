apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [../member]
nameSuffix: -node
labels:
  - pairs: {app.kubernetes.io/component: node}
    includeSelectors: true
patches:
  - target: {kind: StatefulSet}
    patch: |
      - {op: add, path: /spec/template/spec/containers/0/args/0, value: node}
      - {op: add, path: /spec/template/spec/containers/0/args/-, value: "--advertise=https://$(POD).tamarack-node.$(NAMESPACE).svc:7425"}
      - op: add
        path: /spec/template/spec/containers/0/args/-
        value: --join=https://tamarack-coordinator-0.tamarack-coordinator.$(NAMESPACE).svc:7425,https://tamarack-coordinator-1.tamarack-coordinator.$(NAMESPACE).svc:7425,https://tamarack-coordinator-2.tamarack-coordinator.$(NAMESPACE).svc:7425
      - {op: add, path: /spec/template/spec/containers/0/args/-, value: --min-free-space=2G}
