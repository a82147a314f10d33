<?xml version="1.0"?>
<opsa-mef>
  <define-fault-tree name="supply">
    <define-gate name="no_supply">
      <or><basic-event name="valve"/><and><gate name="left"/><gate name="right"/></and></or>
    </define-gate>
    <define-gate name="left"><or><basic-event name="pump_a"/><basic-event name="power"/></or></define-gate>
    <define-gate name="right"><or><basic-event name="pump_b"/><basic-event name="power"/></or></define-gate>
    <define-basic-event name="valve"><float value="0.002"/></define-basic-event>
    <define-basic-event name="power"><float value="1e-4"/></define-basic-event>
    <define-basic-event name="pump_a"><float value="0.05"/></define-basic-event>
    <define-basic-event name="pump_b">
      <exponential><float value="1e-4"/><system-mission-time/></exponential>
    </define-basic-event>
  </define-fault-tree>
</opsa-mef>
