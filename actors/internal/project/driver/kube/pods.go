package kube

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
)

type metadata struct {
	Name              string `json:"name"`
	ResourceVersion   string `json:"resourceVersion"`
	DeletionTimestamp string `json:"deletionTimestamp"`
}

type pod struct {
	Metadata metadata `json:"metadata"`
	Status   struct {
		Phase             string
		Conditions        []struct{ Type, Status, Reason string }
		ContainerStatuses []struct {
			State struct{ Waiting struct{ Reason string } }
		}
	} `json:"status"`
}

// ready is false for a pod that is being deleted, which reads as ready until it is gone.
func (p pod) ready() bool {
	for _, c := range p.Status.Conditions {
		if c.Type == "Ready" && c.Status == "True" {
			return p.Metadata.DeletionTimestamp == ""
		}
	}
	return false
}

// trouble says why the pod is not ready.
func (p pod) trouble() string {
	var reason string
	for _, c := range p.Status.ContainerStatuses {
		reason = cmp.Or(reason, c.State.Waiting.Reason)
	}
	for _, c := range p.Status.Conditions {
		reason = cmp.Or(reason, c.Reason)
	}
	if p.Metadata.DeletionTimestamp != "" {
		reason = "Terminating"
	}
	return fmt.Sprintf("pod %s is %s (%s)", p.Metadata.Name, p.Status.Phase, cmp.Or(reason, "not ready"))
}

// podWait follows the pods of one workload until one is ready.
type podWait struct {
	api      *client
	selector string
	trouble  string // with the pod seen last
}

func (w *Workload) awaitPod(ctx context.Context, selector string) error {
	if selector == "" {
		return errors.New("the workload's scale names no pod selector")
	}
	wait := podWait{api: w.api, selector: selector, trouble: "no pod has been created"}
	err := retry(ctx, wait.listAndWatch)
	switch {
	case err == nil:
		return nil
	case ctx.Err() != nil && statusOf(err) == 0:
		return errors.New(wait.trouble)
	default:
		return fmt.Errorf("waiting for the pod: %w", err)
	}
}

// listAndWatch returns nil once a pod is ready. It starts no watch if one is already.
func (w *podWait) listAndWatch(ctx context.Context) error {
	var list struct {
		Metadata metadata `json:"metadata"`
		Items    []pod    `json:"items"`
	}
	if err := w.api.do(ctx, w.request(), nil, &list); err != nil {
		return err
	}
	for _, p := range list.Items {
		if w.saw(p) {
			return nil
		}
	}
	stream, err := w.request().Param("watch", "true").Param("resourceVersion", list.Metadata.ResourceVersion).Stream(ctx)
	if err != nil {
		return err
	}
	defer stream.Close()
	for events := json.NewDecoder(stream); ; {
		var event struct {
			Type   string `json:"type"`
			Object pod    `json:"object"`
		}
		if events.Decode(&event) != nil || event.Type == "ERROR" {
			return errWatchEnded
		}
		if (event.Type == "ADDED" || event.Type == "MODIFIED") && w.saw(event.Object) {
			return nil
		}
	}
}

func (w *podWait) saw(p pod) (ready bool) {
	w.trouble = p.trouble()
	return p.ready()
}

func (w *podWait) request() request {
	return w.api.request(http.MethodGet, coreGroup, "pods").Param("labelSelector", w.selector)
}
