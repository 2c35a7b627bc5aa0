// Package kube wakes a database by scaling its Deployment or StatefulSet between 0 and 1.
//
// It speaks the API's JSON through client-go's REST client and declares only the fields that
// it uses, which keeps the generated clients out of the build.
package kube

import (
	"context"
	"fmt"
	"maps"
	"net/http"
	"strings"

	"github.com/pgbeamd/pgbeamd/actors/config"
)

// Workload is the Deployment or StatefulSet that runs one database.
type Workload struct {
	settings *config.Kubernetes
	api      *client
}

// New reads the kubeconfig, or the pod's service account if the settings name none.
func New(settings *config.Kubernetes) (*Workload, error) {
	api, err := connect(settings)
	if err != nil {
		return nil, fmt.Errorf("kubernetes: %w", err)
	}
	return &Workload{settings: settings, api: api}, nil
}

// Start writes the ConfigMap, scales the workload up and waits for a ready pod.
// A workload that already has replicas keeps their number.
func (w *Workload) Start(ctx context.Context) error {
	if w.settings.ConfigMap != "" {
		if err := retry(ctx, w.writeConfigMap); err != nil {
			return fmt.Errorf("kubernetes: writing ConfigMap %s: %w", w.settings.ConfigMap, err)
		}
	}
	selector, err := w.scale(ctx, true)
	if err != nil {
		return err
	}
	if err := w.awaitPod(ctx, selector); err != nil {
		return fmt.Errorf("kubernetes: %w", err)
	}
	return nil
}

// Stop scales the workload to 0. Its pod ends some time later.
func (w *Workload) Stop(ctx context.Context) error {
	_, err := w.scale(ctx, false)
	return err
}

// Started reports whether the workload is scaled up, whatever its pod is doing.
func (w *Workload) Started(ctx context.Context) (bool, error) {
	var s scale
	err := retry(ctx, func(ctx context.Context) error { return w.api.do(ctx, w.scaleRequest(http.MethodGet), nil, &s) })
	return s.Spec.Replicas > 0, err
}

// scale is autoscaling/v1's Scale.
type scale struct {
	APIVersion string `json:"apiVersion"`
	Kind       string `json:"kind"`
	// Metadata goes back as it came: its resourceVersion makes a lost race a conflict.
	Metadata map[string]any `json:"metadata"`
	Spec     struct {
		Replicas int `json:"replicas"`
	} `json:"spec"`
	Status struct {
		Replicas int    `json:"replicas"`
		Selector string `json:"selector"`
	} `json:"status"`
}

// scale returns the label selector of the workload's pods.
func (w *Workload) scale(ctx context.Context, up bool) (selector string, err error) {
	err = retry(ctx, func(ctx context.Context) error {
		var s scale
		if err := w.api.do(ctx, w.scaleRequest(http.MethodGet), nil, &s); err != nil {
			return err
		}
		selector = s.Status.Selector
		if up == (s.Spec.Replicas > 0) {
			return nil
		}
		s.Spec.Replicas = 0
		if up {
			s.Spec.Replicas = 1
		}
		return w.api.do(ctx, w.scaleRequest(http.MethodPut), s, nil)
	})
	if err != nil {
		return "", fmt.Errorf("kubernetes: scaling %s %s: %w", w.settings.Kind, w.settings.Name, err)
	}
	return selector, nil
}

func (w *Workload) scaleRequest(method string) request {
	return w.api.request(method, appsGroup, strings.ToLower(w.settings.Kind)+"s").Name(w.settings.Name).SubResource("scale")
}

// writeConfigMap sets our keys and leaves every other key and field as it is.
func (w *Workload) writeConfigMap(ctx context.Context) error {
	name := w.settings.ConfigMap
	var object map[string]any
	write := w.api.request(http.MethodPut, coreGroup, "configmaps").Name(name)
	err := w.api.do(ctx, w.api.request(http.MethodGet, coreGroup, "configmaps").Name(name), nil, &object)
	if statusOf(err) == http.StatusNotFound {
		object = map[string]any{"apiVersion": "v1", "kind": "ConfigMap", "metadata": map[string]any{"name": name}}
		write = w.api.request(http.MethodPost, coreGroup, "configmaps")
	} else if err != nil {
		return err
	}
	old, _ := object["data"].(map[string]any)
	data := map[string]any{}
	maps.Copy(data, old)
	for key, value := range w.settings.ConfigData {
		data[key] = value
	}
	if err == nil && maps.Equal(data, old) {
		return nil
	}
	object["data"] = data
	return w.api.do(ctx, write, object, nil)
}
