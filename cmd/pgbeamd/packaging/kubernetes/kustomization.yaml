# kubectl create secret generic pgbeamd --from-literal=token="$(openssl rand -hex 32)"
# kubectl apply -k cmd/pgbeamd/packaging/kubernetes
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - statefulset.yaml
  - service.yaml
configMapGenerator:
  - name: pgbeamd
    files:
      - pgbeamd.toml
images:
  - name: pgbeamd
    newName: pgbeamd # where you pushed the image
    newTag: latest
