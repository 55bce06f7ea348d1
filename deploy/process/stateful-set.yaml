apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: tamarack
spec:
  serviceName: tamarack
  replicas: 1
  # The first coordinator is not ready until the others have started.
  podManagementPolicy: Parallel
  # Time for DNS to give out a restarted member's address, and for it to catch up.
  minReadySeconds: 45
  selector:
    matchLabels: {app.kubernetes.io/name: tamarack}
  template:
    metadata:
      labels: {app.kubernetes.io/name: tamarack}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      # More than --stop-delay and --stop-timeout together.
      terminationGracePeriodSeconds: 90
      securityContext:
        runAsNonRoot: true
        runAsUser: 7425
        runAsGroup: 7425
        fsGroup: 7425
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: tamarack
          image: tamarack
          # Overlays put the command first, and further flags last.
          args:
            - --db=/data
            - --listen=0.0.0.0:7425
            - --token-file=/etc/tamarack/tokens/tokens
            - --tls-cert=/etc/tamarack/tls/tls.crt
            - --tls-key=/etc/tamarack/tls/tls.key
            - --log-format=json
            - --stop-delay=5
            - --stop-timeout=75
          env:
            - name: POD
              valueFrom: {fieldRef: {fieldPath: metadata.name}}
            - name: NAMESPACE
              valueFrom: {fieldRef: {fieldPath: metadata.namespace}}
            # Empty where Kubernetes does not copy this label from the machine to the pod.
            - name: ZONE
              valueFrom: {fieldRef: {fieldPath: "metadata.labels['topology.kubernetes.io/zone']"}}
            # For commands run with `kubectl exec`.
            - {name: TAMARACK_SERVER, value: "https://localhost:7425"}
            - {name: TAMARACK_TLS_CA, value: /etc/tamarack/tls/ca.crt}
          ports:
            - {name: https, containerPort: 7425}
          startupProbe:
            httpGet: {path: /healthz, port: https, scheme: HTTPS}
            periodSeconds: 2
            failureThreshold: 150
          livenessProbe:
            httpGet: {path: /healthz, port: https, scheme: HTTPS}
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: https, scheme: HTTPS}
            periodSeconds: 2
            timeoutSeconds: 5
            # An election must not take the coordinators out of the Service.
            failureThreshold: 3
          resources:
            requests: {cpu: "2", memory: 8Gi}
            limits: {memory: 8Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          # Whole folders, since a file mounted with subPath is never updated.
          volumeMounts:
            - {name: data, mountPath: /data}
            - {name: tokens, mountPath: /etc/tamarack/tokens, readOnly: true}
            - {name: tls, mountPath: /etc/tamarack/tls, readOnly: true}
      volumes:
        - name: tokens
          secret: {secretName: tamarack-tokens}
        - name: tls
          secret: {secretName: tamarack-tls}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 100Gi}
