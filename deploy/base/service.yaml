# The address for clients.
apiVersion: v1
kind: Service
metadata:
  name: tamarack
spec:
  selector:
    app.kubernetes.io/name: tamarack
    tamarack/serves-clients: "true"
  ports:
    - {name: https, port: 7425, targetPort: https}
