# One run on a Ray cluster that KubeRay makes for it, and removes afterwards.
# It needs KubeRay 1.5.1 or later, for `authOptions`. Push the image of deploy/Dockerfile where your
# cluster can pull it, and name it below and in results_pod.yaml.
#   kubectl apply -f deploy/rayjob.yaml
#   kubectl logs -f job/isacnet
# Once the job is over, copy its results out:
#   kubectl apply -f deploy/results_pod.yaml
#   kubectl wait --for=condition=Ready --timeout=300s pod/isacnet-results
#   kubectl cp isacnet-results:/home/isacnet/results results
# Only then clear up, since this deletes the volume too:
#   kubectl delete -f deploy/results_pod.yaml -f deploy/rayjob.yaml
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: isacnet-results
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests:
      storage: 1Gi
---
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: isacnet
spec:
  # This runs on the head, the only pod that needs the volume.
  entrypoint: isacnet run --address auto
  shutdownAfterJobFinishes: true
  activeDeadlineSeconds: 3600
  rayClusterSpec:
    rayVersion: "2.61.0"
    authOptions:
      mode: token  # KubeRay makes the secret and hands it to every pod
    headGroupSpec:
      rayStartParams:
        disable-usage-stats: "true"
      template:
        spec:
          securityContext:
            runAsNonRoot: true
            fsGroup: 1000
          containers:
            - name: ray-head
              image: &image isacnet:0.2.0
              resources:
                requests: {cpu: "1", memory: 4Gi}
                limits: {memory: 4Gi}
              volumeMounts:
                - name: results
                  mountPath: /home/isacnet/results
          volumes:
            - name: results
              persistentVolumeClaim:
                claimName: isacnet-results
    workerGroupSpecs:
      - groupName: sites
        replicas: 2
        minReplicas: 2
        maxReplicas: 2
        rayStartParams:
          resources: '"{\"site\": 1}"'
        template:
          spec:
            securityContext:
              runAsNonRoot: true
            containers:
              - name: ray-worker
                image: *image
                resources:
                  requests: {cpu: "1", memory: 2Gi}
                  limits: {memory: 2Gi}
