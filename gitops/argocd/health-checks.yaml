# A patch for Argo CD's settings, written by `npm run generate` from health.lua. Do not edit.
apiVersion: v1
kind: ConfigMap
metadata:
  name: argocd-cm
data:
  resource.customizations.health.tutti.dev_CoordinationSession: |
    local status = obj.status or {}
    if status.observedGeneration ~= obj.metadata.generation then
      return { status = "Progressing", message = "Waiting for Tutti to see this change" }
    end

    local health = { Stalled = "Degraded", Reconciling = "Progressing", Ready = "Healthy" }
    if status.phase == "Suspended" then
      health.Ready = "Suspended"
    end
    for _, condition in ipairs(status.conditions or {}) do
      if condition.status == "True" and health[condition.type] then
        local message = condition.message
        if message == nil or message == "" then
          message = condition.reason
        end
        return { status = health[condition.type], message = message }
      end
    end
    return { status = "Progressing", message = "Waiting for Tutti to report" }
  resource.customizations.health.tutti.dev_DecisionRecord: |
    local status = obj.status or {}
    if status.observedGeneration ~= obj.metadata.generation then
      return { status = "Progressing", message = "Waiting for Tutti to see this change" }
    end

    local health = { Stalled = "Degraded", Reconciling = "Progressing", Ready = "Healthy" }
    if status.phase == "Suspended" then
      health.Ready = "Suspended"
    end
    for _, condition in ipairs(status.conditions or {}) do
      if condition.status == "True" and health[condition.type] then
        local message = condition.message
        if message == nil or message == "" then
          message = condition.reason
        end
        return { status = health[condition.type], message = message }
      end
    end
    return { status = "Progressing", message = "Waiting for Tutti to report" }
  resource.customizations.health.tutti.dev_GpuJob: |
    local status = obj.status or {}
    if status.observedGeneration ~= obj.metadata.generation then
      return { status = "Progressing", message = "Waiting for Tutti to see this change" }
    end

    local health = { Stalled = "Degraded", Reconciling = "Progressing", Ready = "Healthy" }
    if status.phase == "Suspended" then
      health.Ready = "Suspended"
    end
    for _, condition in ipairs(status.conditions or {}) do
      if condition.status == "True" and health[condition.type] then
        local message = condition.message
        if message == nil or message == "" then
          message = condition.reason
        end
        return { status = health[condition.type], message = message }
      end
    end
    return { status = "Progressing", message = "Waiting for Tutti to report" }
  resource.customizations.health.tutti.dev_GpuQueue: |
    local status = obj.status or {}
    if status.observedGeneration ~= obj.metadata.generation then
      return { status = "Progressing", message = "Waiting for Tutti to see this change" }
    end

    local health = { Stalled = "Degraded", Reconciling = "Progressing", Ready = "Healthy" }
    if status.phase == "Suspended" then
      health.Ready = "Suspended"
    end
    for _, condition in ipairs(status.conditions or {}) do
      if condition.status == "True" and health[condition.type] then
        local message = condition.message
        if message == nil or message == "" then
          message = condition.reason
        end
        return { status = health[condition.type], message = message }
      end
    end
    return { status = "Progressing", message = "Waiting for Tutti to report" }
  resource.customizations.health.tutti.dev_Lease: |
    local status = obj.status or {}
    if status.observedGeneration ~= obj.metadata.generation then
      return { status = "Progressing", message = "Waiting for Tutti to see this change" }
    end

    local health = { Stalled = "Degraded", Reconciling = "Progressing", Ready = "Healthy" }
    if status.phase == "Suspended" then
      health.Ready = "Suspended"
    end
    for _, condition in ipairs(status.conditions or {}) do
      if condition.status == "True" and health[condition.type] then
        local message = condition.message
        if message == nil or message == "" then
          message = condition.reason
        end
        return { status = health[condition.type], message = message }
      end
    end
    return { status = "Progressing", message = "Waiting for Tutti to report" }
  resource.customizations.health.tutti.dev_Log: |
    local status = obj.status or {}
    if status.observedGeneration ~= obj.metadata.generation then
      return { status = "Progressing", message = "Waiting for Tutti to see this change" }
    end

    local health = { Stalled = "Degraded", Reconciling = "Progressing", Ready = "Healthy" }
    if status.phase == "Suspended" then
      health.Ready = "Suspended"
    end
    for _, condition in ipairs(status.conditions or {}) do
      if condition.status == "True" and health[condition.type] then
        local message = condition.message
        if message == nil or message == "" then
          message = condition.reason
        end
        return { status = health[condition.type], message = message }
      end
    end
    return { status = "Progressing", message = "Waiting for Tutti to report" }
  resource.customizations.health.tutti.dev_Peer: |
    local status = obj.status or {}
    if status.observedGeneration ~= obj.metadata.generation then
      return { status = "Progressing", message = "Waiting for Tutti to see this change" }
    end

    local health = { Stalled = "Degraded", Reconciling = "Progressing", Ready = "Healthy" }
    if status.phase == "Suspended" then
      health.Ready = "Suspended"
    end
    for _, condition in ipairs(status.conditions or {}) do
      if condition.status == "True" and health[condition.type] then
        local message = condition.message
        if message == nil or message == "" then
          message = condition.reason
        end
        return { status = health[condition.type], message = message }
      end
    end
    return { status = "Progressing", message = "Waiting for Tutti to report" }
