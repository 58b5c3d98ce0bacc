{% include "notice" %}
apiVersion: apps/v1
{%- if role.has_volumes() %}
kind: StatefulSet
metadata:
  name: "{{ role.set }}"
spec:
  replicas: {{ role.replicas }}
  serviceName: "{{ role.label }}--links"
  podManagementPolicy: Parallel
  # Each replica's journal. A claim outlives its pod, and the StatefulSet too.
  volumeClaimTemplates:
    - metadata:
        name: journal
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 10Gi }
{%- else %}
kind: Deployment
metadata:
  name: "{{ role.label }}"
spec:
  replicas: {{ role.replicas }}
  strategy:
    rollingUpdate: { maxSurge: 1, maxUnavailable: 0 }
{%- endif %}
  selector:
    matchLabels:
      app.kubernetes.io/name: "{{ role.label }}"
  template:
    metadata:
      labels:
        app.kubernetes.io/name: "{{ role.label }}"
        app.kubernetes.io/part-of: "{{ system.label }}"
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "{{ role.port }}"
        prometheus.io/path: /-/metrics
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: {{ system.stop_seconds }}
      securityContext:
        runAsNonRoot: true
        {%- if role.has_volumes() %}
        fsGroup: 65532
        fsGroupChangePolicy: OnRootMismatch
        {%- endif %}
        seccompProfile: { type: RuntimeDefault }
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: "{{ role.label }}"
      containers:
        - name: role
          image: "{{ role.label }}:{{ system.tag }}"
          ports:
            - { name: http, containerPort: {{ role.port }} }
          env:
            - name: POD_IP
              valueFrom:
                fieldRef: { fieldPath: status.podIP }
            - name: CHORGEN_ADVERTISE
              value: "http://$(POD_IP):{{ role.port }}"
            - name: CHORGEN_TOKEN
              valueFrom:
                secretKeyRef: { name: "{{ system.label }}", key: token }
            - name: CHORGEN_API_TOKEN
              valueFrom:
                secretKeyRef: { name: "{{ system.label }}", key: api-token, optional: true }
            {%- if role.public || role.durable %}
            - name: CHORGEN_STORE
              valueFrom:
                secretKeyRef: { name: "{{ system.label }}", key: store, optional: {{ !role.needs_store }} }
            {%- endif %}
            {%- for peer in system.peers(role) %}
            - name: CHORGEN_PEER_{{ peer.variable }}
              value: "http://{{ peer.label }}--links:{{ peer.port }}"
            {%- endfor %}
          envFrom:
            - configMapRef: { name: "{{ system.label }}", optional: true }
          startupProbe:
            httpGet: { path: /-/healthy, port: http }
            periodSeconds: 1
            failureThreshold: 60
          livenessProbe:
            httpGet: { path: /-/healthy, port: http }
            timeoutSeconds: 3
          readinessProbe:
            httpGet: { path: /-/ready, port: http }
            periodSeconds: 2
            timeoutSeconds: 2
          resources:
            requests: { cpu: 100m, memory: 64Mi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: tmp, mountPath: /tmp }
            {%- if role.has_volumes() %}
            - { name: journal, mountPath: /data }
            {%- endif %}
      volumes:
        - { name: tmp, emptyDir: {} }
---
# For links. The name has one address for each ready replica, and the peers choose among them.
apiVersion: v1
kind: Service
metadata:
  name: "{{ role.label }}--links"
spec:
  clusterIP: None
  selector:
    app.kubernetes.io/name: "{{ role.label }}"
  ports:
    - { name: http, port: {{ role.port }}, targetPort: http }
{%- if role.public %}
---
# For callers. Point an Ingress or a Gateway at it.
apiVersion: v1
kind: Service
metadata:
  name: "{{ role.label }}"
spec:
  selector:
    app.kubernetes.io/name: "{{ role.label }}"
  ports:
    - { name: http, port: 80, targetPort: http }
{%- endif %}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: "{{ role.label }}"
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: "{{ role.label }}"
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: "{{ role.label }}"
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: "{{ role.label }}"
  policyTypes: [Ingress]
  ingress:
    - ports:
        - { protocol: TCP, port: {{ role.port }} }
      {%- if role.public %}
      # This role has routes for callers, so the rule names no source.
      {%- else %}
      from:
        {%- for peer in system.peers(role) %}
        - podSelector:
            matchLabels:
              app.kubernetes.io/name: "{{ peer.label }}"
        {%- endfor %}
        - namespaceSelector:
            matchLabels:
              chorgen/monitoring: "true"
      {%- endif %}
