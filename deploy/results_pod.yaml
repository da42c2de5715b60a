# Holds the volume of rayjob.yaml open once the job is over, so that `kubectl cp` can reach it.
# rayjob.yaml lists the commands.
apiVersion: v1
kind: Pod
metadata:
  name: isacnet-results
spec:
  restartPolicy: Never
  terminationGracePeriodSeconds: 1
  securityContext:
    runAsNonRoot: true
    fsGroup: 1000
  containers:
    - name: results
      image: isacnet:0.2.0
      command: [sleep, "3600"]
      volumeMounts:
        - name: results
          mountPath: /home/isacnet/results
  volumes:
    - name: results
      persistentVolumeClaim:
        claimName: isacnet-results
