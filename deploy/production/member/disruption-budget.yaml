# Any two members may share a group of three.
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: tamarack
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: tamarack}
