apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: pgbeamd
spec:
  # Before adding replicas, read "More than one process" in docs/operations.md.
  replicas: 1
  serviceName: pgbeamd-admin
  selector:
    matchLabels:
      app.kubernetes.io/name: pgbeamd
  template:
    metadata:
      labels:
        app.kubernetes.io/name: pgbeamd
    spec:
      terminationGracePeriodSeconds: 60 # longer than drain_timeout
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        fsGroup: 65532
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: pgbeamd
          image: pgbeamd
          ports:
            - name: postgres
              containerPort: 6432
            - name: admin
              containerPort: 6480
          readinessProbe:
            httpGet: {path: /readyz, port: admin}
            periodSeconds: 2
          livenessProbe:
            httpGet: {path: /healthz, port: admin}
            timeoutSeconds: 5
          resources:
            requests: {cpu: 250m, memory: 512Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - {name: settings, mountPath: /etc/pgbeamd, readOnly: true}
            - {name: secrets, mountPath: /etc/pgbeamd-secrets, readOnly: true}
            - {name: state, mountPath: /var/lib/pgbeamd}
      volumes:
        - name: settings
          configMap:
            name: pgbeamd
        - name: secrets
          secret:
            secretName: pgbeamd
  volumeClaimTemplates:
    - metadata:
        name: state
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests:
            storage: 1Gi
