# One kind of Tamarack process. An overlay gives it a name, a command and resources.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - stateful-set.yaml
  - headless-service.yaml
