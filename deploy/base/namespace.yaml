apiVersion: v1
kind: Namespace
metadata:
  name: tamarack
  labels:
    pod-security.kubernetes.io/enforce: restricted
