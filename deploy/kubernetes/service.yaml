apiVersion: v1
kind: Service
metadata:
  name: gracekv
  labels:
    app.kubernetes.io/name: gracekv
spec:
  # Not headless: this address outlives the pod, so clients need not wait for DNS after a restart.
  type: ClusterIP
  selector:
    app.kubernetes.io/name: gracekv
  ports:
    - name: grpc
      port: 7411
      targetPort: grpc
    - name: metrics
      port: 7412
      targetPort: metrics
