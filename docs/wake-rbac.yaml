# All that the kubernetes wake driver needs. Apply it in the database's namespace, with your
# own names in place of shop, shop-settings and pgbeamd.
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: pgbeamd-wake
rules:
  - apiGroups: [apps]
    resources: [statefulsets/scale, deployments/scale]
    resourceNames: [shop]
    verbs: [get, update]
  - apiGroups: [""]
    resources: [pods]
    verbs: [list, watch]
  # Only with config_map.
  - apiGroups: [""]
    resources: [configmaps]
    resourceNames: [shop-settings]
    verbs: [get, update]
  # Only if that ConfigMap may not exist yet. Kubernetes cannot limit create to a name.
  - apiGroups: [""]
    resources: [configmaps]
    verbs: [create]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: pgbeamd-wake
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: pgbeamd-wake
subjects:
  - kind: ServiceAccount
    name: pgbeamd
    namespace: default
