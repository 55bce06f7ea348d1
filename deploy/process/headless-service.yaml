apiVersion: v1
kind: Service
metadata:
  name: tamarack
spec:
  clusterIP: None
  # No member is ready until the coordinators have found each other by these names.
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: tamarack
  ports:
    - {name: https, port: 7425, targetPort: https}
