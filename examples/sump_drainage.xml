<?xml version="1.0" encoding="UTF-8"?>
<!-- An invented example: the sump of a pump room floods. Rates are per hour. -->
<opsa-mef>
  <define-fault-tree name="sump">
    <define-gate name="flood">
      <label>The pump room floods</label>
      <or>
        <gate name="no_start_signal"/>
        <and><gate name="duty_lost"/><gate name="backup_lost"/></and>
        <basic-event name="outfall"/>
      </or>
    </define-gate>
    <define-gate name="no_start_signal">
      <or>
        <basic-event name="controller"/>
        <atleast min="2">
          <basic-event name="float_1"/><basic-event name="float_2"/><basic-event name="radar"/>
        </atleast>
      </or>
    </define-gate>
    <define-gate name="duty_lost">
      <or><basic-event name="duty_pump"/><basic-event name="mains"/></or>
    </define-gate>
    <define-gate name="backup_lost">
      <or>
        <basic-event name="backup_pump"/>
        <and><basic-event name="mains"/><basic-event name="generator"/></and>
        <house-event name="backup_isolated"/>
      </or>
    </define-gate>
  </define-fault-tree>
  <define-CCF-group name="fouling" model="beta-factor">
    <label>Both floats fouled</label>
    <members><basic-event name="float_1"/><basic-event name="float_2"/></members>
    <distribution><float value="0.03"/></distribution>
    <factor><float value="0.02"/></factor>
  </define-CCF-group>
  <model-data>
    <define-house-event name="backup_isolated"><constant value="false"/></define-house-event>
    <define-parameter name="pump_rate" unit="hours-1"><float value="4e-5"/></define-parameter>
    <define-basic-event name="duty_pump">
      <label>Duty pump fails</label>
      <exponential><parameter name="pump_rate"/><system-mission-time/></exponential>
    </define-basic-event>
    <define-basic-event name="backup_pump">
      <label>Backup pump fails</label>
      <exponential><parameter name="pump_rate"/><system-mission-time/></exponential>
    </define-basic-event>
    <define-basic-event name="controller">
      <label>Controller fails</label>
      <exponential><float value="2e-6"/><system-mission-time/></exponential>
    </define-basic-event>
    <define-basic-event name="mains"><label>Mains supply lost</label><float value="0.05"/></define-basic-event>
    <define-basic-event name="generator"><label>Generator fails</label><float value="0.08"/></define-basic-event>
    <define-basic-event name="radar"><label>Radar level fails</label><float value="0.01"/></define-basic-event>
    <define-basic-event name="outfall"><label>Outfall blocked</label><float value="0.001"/></define-basic-event>
  </model-data>
</opsa-mef>
