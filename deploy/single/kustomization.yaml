# One server, with one copy of the data.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: tamarack
resources:
  - ../base
  - server
images:
  - {name: tamarack, newName: tamarack, newTag: 0.1.0}
