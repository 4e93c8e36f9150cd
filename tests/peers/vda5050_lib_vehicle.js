// A vehicle of vda-5050-lib. Its position and its load survive a restart in a file, as they would
// on the floor. Usage: node vda5050_lib_vehicle.js NODE_MODULES PLAN.json
"use strict";
const fs = require("fs");
const path = require("path");
const { AgvController, VirtualAgvAdapter } = require(path.join(process.argv[2], "vda-5050-lib"));

const plan = JSON.parse(fs.readFileSync(process.argv[3]));
const body = JSON.parse(fs.readFileSync(plan.body));
const record = (event, facts) =>
  fs.appendFileSync(plan.record, JSON.stringify({ event, time: Date.now(), ...facts }) + "\n");

class Adapter extends VirtualAgvAdapter {
  attach(context) {
    super.attach(context);
    this.vehicleState.currentLoad = body.load;
    this.controller.updatePartialState({ loads: body.load ? [body.load] : [] });
  }

  traverseEdge(context) {
    const edge = { from: context.startNode.nodeId, to: context.endNode.nodeId };
    const arrive = context.edgeTraversed;
    record("leave", edge);
    context.edgeTraversed = () => {
      record("arrive", edge);
      arrive();
    };
    super.traverseEdge(context);
  }

  executeAction(context) {
    const { actionType, actionParameters = [] } = context.action;
    const facts = Object.fromEntries(actionParameters.map(({ key, value }) => [key, value]));
    const update = context.updateActionStatus;
    record(`start ${actionType}`, facts);
    context.updateActionStatus = (change) => {
      if (change.actionStatus === "FINISHED") {
        this.save();
        record(actionType, facts);
      }
      update(change);
    };
    super.executeAction(context);
  }

  _onTick(...times) {
    super._onTick(...times);
    this.save();
  }

  save() {
    const { position, currentLoad, batteryState } = this.vehicleState;
    const { x, y } = position;
    const text = JSON.stringify({ x, y, load: currentLoad, battery: batteryState.batteryCharge });
    if (text !== this.saved) {
      fs.writeFileSync(`${plan.body}.new`, (this.saved = text));
      fs.renameSync(`${plan.body}.new`, plan.body);
    }
  }
}

new AgvController(
  { manufacturer: "acme", serialNumber: plan.serial },
  {
    interfaceName: plan.interface,
    vdaVersion: "2.0.0",
    transport: { brokerUrl: `mqtt://127.0.0.1:${plan.port}`, reconnectPeriod: 200 },
    topicObjectValidation: { inbound: true, outbound: false }, // its own factsheet is empty
  },
  { agvAdapterType: Adapter, publishVisualizationInterval: 0 },
  {
    initialPosition: { mapId: "map", x: body.x, y: body.y, theta: 0, lastNodeId: "0" },
    initialBatteryCharge: body.battery,
    tickRate: 25,
    ...plan.options,
  },
)
  .start()
  .then(() => record("started"));
