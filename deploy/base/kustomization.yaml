# What any deployment has beside its StatefulSets, which overlays make from ../process.
# Run deploy/make-secrets first, and apply one of the overlays beside this folder.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - namespace.yaml
  - service.yaml
  - network-policy.yaml
secretGenerator:
  - name: tamarack-tokens
    files: [secrets/tokens]
  - name: tamarack-tls
    type: kubernetes.io/tls
    files: [secrets/tls.crt, secrets/tls.key, secrets/ca.crt]
generatorOptions:
  # Servers read new secrets as they run, so a change is not to restart them.
  disableNameSuffixHash: true
