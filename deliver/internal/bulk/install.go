package bulk

import (
	"context"
	"errors"
	"fmt"
	"net/http"
)

const staleTemplate = "the index template cannot be updated, so new fields may not be searchable and it may outrank a template of yours"

// install puts the pipeline and the template in place, where they are needed.
func (s *sender) install(ctx context.Context) error {
	plan, err := s.planSetup(ctx)
	if err == nil {
		err = s.carryOut(ctx, plan)
	}
	if _, answered := errors.AsType[*refusal](err); answered {
		return fmt.Errorf(`install the index template: %w; "auditfwd doctor" says what to do`, err)
	} else if err != nil {
		return fmt.Errorf("install the index template: %w", err)
	}
	if caution, found := s.caution(plan); found && caution.Detail != s.cautioned {
		s.cautioned = caution.Detail
		s.logger.Warn("check the index template", "reason", caution.Detail, "remedy", caution.Remedy)
	}
	return nil
}

func (s *sender) carryOut(ctx context.Context, plan setup) error {
	if plan.lacksPipeline {
		if err := s.put(ctx, pipelinePath, []byte(pipeline)); err != nil {
			return err
		}
	}
	switch {
	case plan.template == nil, plan.upgrades && s.upgradeRefused:
		return nil
	case plan.upgrades:
		return s.upgrade(ctx, plan.template)
	}
	return s.put(ctx, s.templatePath(), plan.template)
}

func (s *sender) put(ctx context.Context, path []string, body []byte) error {
	done, err := s.call(ctx, http.MethodPut, "", path, body, http.StatusOK)
	if err == nil && !done.Get("acknowledged").Bool() {
		return errors.New("the server did not acknowledge it")
	}
	return err
}

// upgrade holds up no entry if it is forbidden, since the template that is there takes them all.
func (s *sender) upgrade(ctx context.Context, template []byte) error {
	err := s.extendIndex(ctx, template)
	if err == nil {
		err = s.put(ctx, s.templatePath(), template) // last, since its version says that the upgrade is done
	}
	if refusedWith(err, http.StatusForbidden) {
		s.upgradeRefused = true
		s.logger.Warn(staleTemplate+`; "auditfwd doctor" says what to do`, "error", err)
		return nil
	}
	return err
}

// try meets the refusals that carryOut would, and changes nothing. The server checks the right to
// install something before it refuses a broken body, and checks the real template in a simulation.
func (s *sender) try(ctx context.Context, plan setup) error {
	if plan.lacksPipeline {
		const broken = `{"processors":[{"auditfwd-no-such-processor":{}}]}`
		if _, err := s.call(ctx, http.MethodPut, "", pipelinePath, []byte(broken), http.StatusBadRequest); err != nil {
			return err
		}
	}
	if plan.template == nil {
		return nil
	}
	broken := fmt.Appendf(nil, `{"index_patterns":[%q],"composed_of":["auditfwd-no-such-component"]}`, s.cfg.Index)
	if _, err := s.call(ctx, http.MethodPut, "", s.templatePath(), broken, http.StatusBadRequest); err != nil {
		return err
	}
	_, err := s.call(ctx, http.MethodPost, "overlapping", []string{"_index_template", "_simulate", s.templateName()}, plan.template, http.StatusOK)
	if refusedWith(err, http.StatusForbidden) {
		return nil // OpenSearch has a right of its own for simulating, which Send does not need.
	}
	return err
}
