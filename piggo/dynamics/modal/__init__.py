"""The compiled physics in modal coordinates: forces, their tangent, and the step."""
