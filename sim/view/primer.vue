<template>
  <div class="sg-primer">
    <p>A bus is a place on the grid. Its <b>nodal price</b> is what one more MWh would cost there.</p>
    <p>
      On a perfect grid the cheapest spare generator would set one price for all: <b>energy</b>. Power lost on the way
      adds <b>loss</b>. Behind a full line only dearer generators can help, which adds <b>congestion</b>. Too few
      generators add <b>scarcity</b>.
    </p>
    <p>
      Flat customers see none of this. Raise κ, and more customers move their tasks to cheap hours. Cut the line
      capacity, and watch the colours part.
    </p>
  </div>
</template>
