# kubectl apply -k deploy/kubernetes
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: nmos-mxl
resources:
  - namespace.yaml
  - domain.yaml
  - registry.yaml
  - controller.yaml
  - bridge.yaml
  - generator.yaml
  - monitor.yaml
images:
  - name: nmos-mxl
    newName: nmos-mxl       # where you pushed the image
    newTag: 0.1.0
