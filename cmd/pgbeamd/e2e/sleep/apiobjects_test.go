package sleep_test

import (
	"encoding/json"
	"net/http"
	"strconv"
)

func (k *apiServer) readScale(r *http.Request, _ object) (int, object) {
	spec := object{}
	if k.replicas > 0 { // the API leaves a zero out
		spec["replicas"] = k.replicas
	}
	return http.StatusOK, object{
		"apiVersion": "autoscaling/v1", "kind": "Scale", "spec": spec,
		"metadata": object{"name": r.PathValue("name"), "namespace": "data", "resourceVersion": strconv.Itoa(k.scaledAt)},
		"status":   object{"replicas": k.replicas, "selector": "app=shop"},
	}
}

func (k *apiServer) writeScale(r *http.Request, in object) (int, object) {
	if in["apiVersion"] != "autoscaling/v1" || in["kind"] != "Scale" || r.Header.Get("Content-Type") != "application/json" {
		return failure(http.StatusBadRequest, "not a Scale")
	}
	if in["metadata"].(object)["resourceVersion"] != strconv.Itoa(k.scaledAt) {
		return failure(http.StatusConflict, "the object has been modified")
	}
	replicas, _ := in["spec"].(object)["replicas"].(float64)
	k.replicas, k.scaledAt = int(replicas), k.version+1
	return k.readScale(r, nil)
}

func (k *apiServer) readConfigMap(*http.Request, object) (int, object) {
	if k.configMap == nil {
		return failure(http.StatusNotFound, "configmaps not found")
	}
	return http.StatusOK, k.configMap
}

func (k *apiServer) writeConfigMap(r *http.Request, in object) (int, object) {
	if (r.Method == http.MethodPost) != (k.configMap == nil) {
		return failure(http.StatusConflict, "it was made or deleted meanwhile")
	}
	k.configMap = in
	return http.StatusOK, in
}

// pod returns nil if there is none. The state is locked.
func (k *apiServer) pod() object {
	condition := object{"type": "Ready", "status": "True"}
	switch k.phase {
	case "":
		return nil
	case "Pending":
		condition = object{"type": "PodScheduled", "status": "False", "reason": "Unschedulable"}
	}
	metadata := object{"name": "shop-0", "resourceVersion": strconv.Itoa(k.version)}
	if k.replicas == 0 {
		metadata["deletionTimestamp"] = "2026-01-01T00:00:00Z"
	}
	return object{
		"apiVersion": "v1", "kind": "Pod", "metadata": metadata,
		"status": object{"phase": k.phase, "conditions": []object{condition}},
	}
}

func (k *apiServer) pods(w http.ResponseWriter, r *http.Request) {
	if r.FormValue("watch") == "true" {
		k.watchPods(w, r)
		return
	}
	k.route("", "pods", "list", func(r *http.Request, _ object) (int, object) {
		items := []object{}
		if pod := k.pod(); pod != nil && r.FormValue("labelSelector") == "app=shop" {
			items = append(items, pod)
		}
		metadata := object{"resourceVersion": strconv.Itoa(k.version)}
		return http.StatusOK, object{"apiVersion": "v1", "kind": "PodList", "metadata": metadata, "items": items}
	}).ServeHTTP(w, r)
}

// watchPods drops the watch for the fault 200, and reports other faults within the stream.
func (k *apiServer) watchPods(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Content-Type", "application/json")
	events := json.NewEncoder(w)
	var code int
	k.change(func() { code = k.admit(r, "", "pods", "watch") })
	if code == http.StatusOK {
		return
	} else if code != 0 {
		_, status := failure(code, "too old resource version")
		_ = events.Encode(object{"type": "ERROR", "object": status})
		return
	}
	for kind := "ADDED"; ; {
		k.mutex.Lock()
		pod, changed := k.pod(), k.changed
		k.mutex.Unlock()
		if pod != nil {
			_ = events.Encode(object{"type": kind, "object": pod})
			kind = "MODIFIED"
		}
		_ = http.NewResponseController(w).Flush()
		select {
		case <-changed:
		case <-r.Context().Done():
			return
		}
	}
}
