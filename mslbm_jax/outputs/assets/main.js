// Start the page, and keep the open node in step with the address.

function followAddress() {
  const asked = Number(/^#node-(\d+)$/.exec(location.hash)?.[1]);
  const node = asked < nodes.length ? asked : data.focus;
  showNode(node);
  showCloseUp(data.labels[node]);
}

setUpSearch();
showOverview();
showDoubts();
setUpHeatMap();
followAddress();
window.addEventListener("hashchange", followAddress);
// On a click and not on a change of address, because a link to the node already open changes none.
document.addEventListener("click", (event) => event.target.closest("a") && revealNode());
