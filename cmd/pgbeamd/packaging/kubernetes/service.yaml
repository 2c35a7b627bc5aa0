apiVersion: v1
kind: Service
metadata:
  name: pgbeamd
spec:
  selector:
    app.kubernetes.io/name: pgbeamd
  ports:
    - name: postgres
      port: 5432
      targetPort: postgres
---
# Headless, so that each pod's API and metrics have a name of their own.
apiVersion: v1
kind: Service
metadata:
  name: pgbeamd-admin
spec:
  clusterIP: None
  selector:
    app.kubernetes.io/name: pgbeamd
  ports:
    - name: admin
      port: 6480
      targetPort: admin
