{% include "notice" %}
#
#   kubectl create secret generic {{ system.label }} --from-literal=token="$(openssl rand -hex 32)"
#   kubectl apply -k deploy/kubernetes
#
# Name your registry and change settings in an overlay of your own, with this folder as its base.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
labels:
  - pairs:
      app.kubernetes.io/part-of: "{{ system.label }}"
resources:
{%- for role in system.roles %}
  - "{{ role.label }}.yaml"
{%- endfor %}
