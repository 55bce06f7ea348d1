# Three coordinators and three storage nodes, spread over zones.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: tamarack
resources:
  - ../base
  - coordinator
  - node
images:
  - {name: tamarack, newName: tamarack, newTag: 0.1.0}
