# Members reach each other and DNS, and Prometheus reaches them all.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: tamarack-members
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: tamarack}
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {app.kubernetes.io/name: tamarack}
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: monitoring}
      ports: [{port: 7425}]
  egress:
    - to:
        - podSelector:
            matchLabels: {app.kubernetes.io/name: tamarack}
      ports: [{port: 7425}]
    - ports: [{port: 53, protocol: UDP}, {port: 53, protocol: TCP}]
---
# Clients are the pods, in any namespace, that have this label. They never reach a storage node.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: tamarack-clients
spec:
  podSelector:
    matchLabels: {tamarack/serves-clients: "true"}
  policyTypes: [Ingress]
  ingress:
    - from:
        - namespaceSelector: {}
          podSelector:
            matchLabels: {tamarack/client: "true"}
      ports: [{port: 7425}]
