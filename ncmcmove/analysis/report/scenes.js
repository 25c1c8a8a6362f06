// A browser allows only a few WebGL contexts, so a scene exists only while it is near the screen.
const watcher = new IntersectionObserver(
  (changes) => {
    for (const { target, isIntersecting } of changes) {
      if (isIntersecting) {
        const { data, layout } = JSON.parse(target.dataset.figure);
        const config = { displayModeBar: false, responsive: true };
        Plotly.newPlot(target, data, layout, config).then(() => target.classList.add("drawn"));
      } else {
        Plotly.purge(target);
        target.classList.remove("drawn");
      }
    }
  },
  { rootMargin: "300px" },
);
for (const scene of document.querySelectorAll(".ncmcmove .scene")) watcher.observe(scene);
