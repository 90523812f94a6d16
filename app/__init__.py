"""The Streamlit app. Its pages lay out what `pricing_core` computes."""
