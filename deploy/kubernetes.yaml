# A job with a cluster of its own, for the Dask Kubernetes operator. Set the image, and make a ReadWriteMany
# claim called slepdask-data that holds job.toml and its input. Then: kubectl apply -f deploy/kubernetes.yaml
# To resume a job that has failed, `kubectl delete daskjob slepdask` and apply this file again.
apiVersion: kubernetes.dask.org/v1
kind: DaskJob
metadata:
  name: slepdask
spec:
  job:
    spec:
      restartPolicy: Never  # the operator frees the workers only once this pod has succeeded or failed
      securityContext: &user
        runAsNonRoot: true
        runAsUser: 1000
        fsGroup: 1000
      volumes: &volumes
        - name: data
          persistentVolumeClaim:
            claimName: slepdask-data
      containers:
        - name: job
          image: &image registry.example.org/slepdask:0.4.0
          args: [slepdask, run, /data/job.toml, --scheduler, "tcp://slepdask-scheduler:8786"]
          volumeMounts: &mounts
            - name: data
              mountPath: /data
  cluster:
    spec:
      scheduler:
        spec:
          securityContext: *user
          containers:
            - name: scheduler
              image: *image
              args: [dask, scheduler, --port, "8786", --dashboard-address, ":8787"]
              env:  # or Dask keeps its last messages, with their data
                - {name: DASK_DISTRIBUTED__ADMIN__LOW_LEVEL_LOG_LENGTH, value: "0"}
              ports:
                - {name: tcp-comm, containerPort: 8786, protocol: TCP}
                - {name: http-dashboard, containerPort: 8787, protocol: TCP}
              readinessProbe:
                httpGet: {port: http-dashboard, path: /health}
        service:
          type: ClusterIP
          selector:
            dask.org/cluster-name: slepdask
            dask.org/component: scheduler
          ports:
            - {name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP}
            - {name: http-dashboard, port: 8787, targetPort: http-dashboard, protocol: TCP}
      worker:
        replicas: 16
        spec:
          securityContext: *user
          volumes: *volumes
          containers:
            - name: worker
              image: *image
              args: [dask, worker, --name, $(DASK_WORKER_NAME), --nthreads, "1", --memory-limit, 2GB, --no-dashboard]
              resources:
                requests: {cpu: "1", memory: 2Gi}
                limits: {memory: 2Gi}
              volumeMounts: *mounts
---
# Whoever reaches a scheduler can run code on its workers. Only this job's pods and the operator may.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: slepdask
spec:
  podSelector:
    matchLabels:
      dask.org/cluster-name: slepdask
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels:
              dask.org/cluster-name: slepdask
        - namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: dask-operator
